"""The publications that the methods paragraph cites, by the short name that stands in the text."""

REFERENCES = {
    "Comte et al. 2017": (
        "Comte F, Cuenod CA, Pensky M, Rozenholc Y. Laplace deconvolution on the basis of time "
        "domain data and its application to dynamic contrast-enhanced imaging. J R Stat Soc B "
        "2017;79:69-94."
    ),
    "Tofts et al. 1999": (
        "Tofts PS, Brix G, Buckley DL, et al. Estimating kinetic parameters from dynamic "
        "contrast-enhanced T1-weighted MRI of a diffusable tracer: standardized quantities and "
        "symbols. J Magn Reson Imaging 1999;10:223-232."
    ),
    "Patlak et al. 1983": (
        "Patlak CS, Blasberg RG, Fenstermacher JD. Graphical evaluation of blood-to-brain transfer "
        "constants from multiple-time uptake data. J Cereb Blood Flow Metab 1983;3:1-7."
    ),
    "Sourbron and Buckley 2013": (
        "Sourbron SP, Buckley DL. Classic models for dynamic contrast-enhanced MRI. NMR Biomed "
        "2013;26:1004-1027."
    ),
    "Sourbron et al. 2008": (
        "Sourbron SP, Michaely HJ, Reiser MF, Schoenberg SO. MRI-measurement of perfusion and "
        "glomerular filtration in the human kidney with a separable compartment model. Invest "
        "Radiol 2008;43:40-48."
    ),
    "Parker et al. 2006": (
        "Parker GJM, Roberts C, Macdonald A, et al. Experimentally-derived functional form for a "
        "population-averaged high-temporal-resolution arterial input function for dynamic "
        "contrast-enhanced MRI. Magn Reson Med 2006;56:993-1000."
    ),
    "Georgiou et al. 2019": (
        "Georgiou L, Wilson DJ, Sharma N, Perren TJ, Buckley DL. A functional form for a "
        "representative individual arterial input function measured from a population using high "
        "temporal resolution DCE MRI. Magn Reson Med 2019;81:1955-1963."
    ),
    "Shukla-Dave et al. 2019": (
        "Shukla-Dave A, Obuchowski NA, Chenevert TL, et al. Quantitative imaging biomarkers "
        "alliance (QIBA) recommendations for improved precision of DWI and DCE-MRI derived "
        "biomarkers in multicenter oncology trials. J Magn Reson Imaging 2019;49:e101-e121."
    ),
    "Shrout and Fleiss 1979": (
        "Shrout PE, Fleiss JL. Intraclass correlations: uses in assessing rater reliability. "
        "Psychol Bull 1979;86:420-428."
    ),
}


def list_references(text: str) -> list[str]:
    """Return the full references of the publications that a text cites, in its order."""
    cited = sorted((name for name in REFERENCES if name in text), key=text.index)
    return [REFERENCES[name] for name in cited]
