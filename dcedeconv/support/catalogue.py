"""The code of every warning and note, with its meaning and its remedy.

The manual's page of warnings is generated from this table. Codes are part of the released
interface, so they never change. The texts that a run prints add the numbers and the names.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """What a code means, and what the user can do about it."""

    meaning: str
    remedy: str
    is_note: bool = False


def note(meaning: str, remedy: str) -> Entry:
    """Make the entry of a note, which records a normal assumption and is not a warning."""
    return Entry(meaning, remedy, is_note=True)


SECTIONS: dict[str, dict[str, Entry]] = {
    "Files and tables": {
        "dicom_damaged": Entry("Some DICOM files cannot be read.", "Export the study again."),
        "dicom_left_out": Entry(
            "Images that may belong to the scan were not used.",
            "Check the inventory in run.json, and choose with `--series`.",
        ),
        "lossy": Entry("The images were compressed with loss.", "Export the original images."),
        "wrapped": Entry(
            "Unsigned values were stored as signed. They were repaired.",
            "Check the AIF in the report.",
        ),
        "file_order": Entry(
            "The file names do not settle the order of the frames.",
            "Check the order, or number the files.",
        ),
        "encoding": Entry(
            "A table is not UTF-8, so its encoding was guessed.",
            "Check the names, or save the table as UTF-8.",
        ),
        "sidecars": Entry(
            "Two sidecars in one folder apply to one image.", "Keep one sidecar for each image."
        ),
        "row_skipped": Entry(
            "A row of the manifest starts with #, so its scan was left out.",
            "Remove the # if the scan should be analysed.",
        ),
        "table_columns": Entry(
            "Columns without numbers were skipped.", "Check that no curve is among them."
        ),
        "table_rows": note(
            "Rows of statistics below a table were left out.", "Nothing needs to be done."
        ),
        "placement": Entry(
            "A mask or map is on another grid, or has no position.",
            "Check its outline in the report.",
        ),
        "transforms": Entry(
            "A NIfTI header has two different positions.", "Save the file with a single position."
        ),
        "mask_fractions": Entry(
            "A mask has fractional values, which were cut at 0.5.",
            "Check its outline in the report.",
        ),
        "mask_outside": Entry(
            "Much of a mask lies outside the scan.", "Check that the mask belongs to this scan."
        ),
        "mask_from_values": note(
            "An image with values inside and none outside was read as a mask.",
            "Check its outline in the report.",
        ),
        "labels": Entry(
            "`--labels` was not used for a file, because that seems to be a binary mask.",
            "Name the region with `--roi NAME=FILE`.",
        ),
        "one_label": note(
            "A label image has only one of the labels that `--labels` lists.",
            "If it is really a binary mask, leave out `--labels`.",
        ),
        "option_repeated": Entry(
            "An option was given twice, and the last value was used.", "Give it once."
        ),
        "input_changed": Entry("An input changed during the run.", "Run the scan again."),
        "unused_option": Entry(
            "An option had no effect.", "Leave it out, or give the input that it needs."
        ),
    },
    "Frames and times": {
        "frame_times": Entry(
            "The source or the unit of the frame times is uncertain.",
            "Check the interval, and give `--dt` or `--times`.",
        ),
        "sequence_tr": Entry(
            "The frame interval may really be the TR.", "Give `--dt` or `--times`."
        ),
        "interval": Entry(
            "The bolus rises too fast for the stated interval.", "Give `--dt` or `--times`."
        ),
        "coarse_frames": Entry(
            "The frames are more than 15 s apart.", "Do not use the flow. Volume is less affected."
        ),
        "first_pass": Entry(
            "The first pass covers fewer than three frames.",
            "Compare only scans of the same protocol.",
        ),
        "time_gap": Entry(
            "One frame time is far from the others.", "Correct it, or give `--drop-frames`."
        ),
        "frame_order": Entry(
            "The frames are out of order, or are interleaved.", "Convert the scan again."
        ),
        "flip_angle_changes": Entry(
            "The flip angle changes between frames.", "Give `--drop-frames`."
        ),
        "gain": Entry(
            "The whole signal jumps by one factor.", "Rescale the frames, or give `--drop-frames`."
        ),
        "blank": Entry("Empty frames were left out.", "Check the export."),
        "dropouts": Entry(
            "Frames whose signal drops or flashes were left out.",
            "Check them. `--no-auto-drop` keeps them.",
        ),
        "unsteady": Entry(
            "The first frames were not in the steady state, and were left out.",
            "Check them. `--no-auto-drop` keeps them.",
        ),
        "baseline": Entry(
            "`--baseline-frames` includes part of the bolus.", "Lower it, or leave it out."
        ),
    },
    "The arterial input function": {
        "aif_mask": Entry(
            "The mask is not inside one lumen, or its peak is clipped.",
            "Draw the mask again, well inside the artery.",
        ),
        "aif_voxels": Entry(
            "The AIF comes from very few usable voxels.", "Draw a larger mask inside the lumen."
        ),
        "aif_peak": Entry(
            "The peak of the AIF is flat, notched or late.",
            "Draw the mask in another part of the artery.",
        ),
        "aif_late": Entry(
            "The tissue enhances before the AIF.", "Draw the mask in the supplying artery."
        ),
        "aif_start": Entry(
            "The AIF does not start at 0.", "Check that the scan includes the start of the bolus."
        ),
        "aif_times": Entry(
            "The AIF's table was interpolated to the scan's times.",
            "Check that both use one clock.",
        ),
        "test_bolus": Entry(
            "The AIF rises within its baseline.",
            "Give the `--baseline-frames` that the warning names.",
        ),
        "inflow": Entry(
            "Inflow enhancement lowers the AIF, and was not corrected.",
            "Give a T1 map and `--inflow`, or draw the mask further downstream.",
        ),
        "population_aif": Entry(
            "The AIF is not that of this patient.", "Measure the AIF if the scan shows an artery."
        ),
        "aif_level": Entry(
            "The late concentration of the AIF does not fit the dose.",
            "Check T1, B1 and inflow, or use another artery.",
        ),
        "arteries_disagree": Entry(
            "`--auto-aif` found several arteries, whose AIFs differ by more than a quarter.",
            "Look at the artery in the report. Use the same one at each visit, with `--aif-mask`.",
        ),
        "implied_dose": note(
            "The dose that the AIF's late concentration implies.",
            "Compare it with the dose that was injected.",
        ),
        "blood_saturated": Entry(
            "The blood's signal in a saturation-recovery scan is too saturated for a safe "
            "conversion.",
            "Give an AIF from a short saturation time or from a pre-bolus, with `--aif`.",
        ),
        "pd_frames_unused": Entry(
            "The first frames look like proton-density frames, but the headers do not say so.",
            "Give `--pd-frames` and `--pd-flip-angle`.",
        ),
        "signal_approximate": note(
            "The signal equation neglects the readout pulses, or the T2 of a balanced readout.",
            "For a spoiled readout, give `--readout-pulses`.",
        ),
        "aif_limited": Entry(
            "A few frames of the AIF were brighter than the signal equation allows, and were "
            "limited.",
            "Check the T1 of blood and the flip angle.",
        ),
        "dose": note(
            "The standard dose was assumed for a population AIF.",
            "Give `--dose` if it was different.",
        ),
    },
    "Signal and T1": {
        "saturation": Entry(
            "The artery's signal saturates, and was not corrected.", "Give `--signal spgr`."
        ),
        "semi_quantitative": note(
            "The signal was not converted, so flow is semi-quantitative.",
            "For a spoiled gradient echo, give `--signal spgr`.",
        ),
        "slab_profile": Entry(
            "T1 falls in the outer slices, where the flip angle is lower.",
            "Do not use those slices, or give a B1 map that includes the slab profile.",
        ),
        "not_converted": Entry(
            "`--auto` could not correct the saturation.",
            "Give `--tr` and `--flip-angle` if the scan is a spoiled gradient echo.",
        ),
        "sequence": Entry(
            "The headers do not show a spoiled gradient echo.",
            "Leave out `--signal spgr`, unless the headers are misleading.",
        ),
        "offset": Entry(
            "Curves that should start at 0 have a baseline.", "Check whether they are raw signal."
        ),
        "beyond_spgr": Entry(
            "Some voxels are outside the range of the signal equation.",
            "Check the T1, the TR and the flip angle.",
        ),
        "t1_blood": note(
            "The default T1 of blood was assumed.", "Give `--t1-blood` if you have measured it."
        ),
        "no_t1": Entry(
            "`--auto` could not use the study's flip-angle images.", "Give a T1 map with `--t1`."
        ),
        "t1_misfit": Entry(
            "The T1 fit has a large residual.", "Check the flip angles, the TR and the scaling."
        ),
        "vfa_angles": Entry(
            "`--vfa-angles` differs from the headers.", "Check the order of the angles."
        ),
        "vfa_echo_times": Entry(
            "The flip-angle images have different echo times, which biases T1.",
            "Give images with one echo time, or a T1 map.",
        ),
        "relaxivity": note(
            "The default relaxivity was assumed for an AIF in mM.", "Give `--relaxivity`."
        ),
        "drift": Entry(
            "The scanner's signal drifts by a large part of the late enhancement.",
            "Remove the drift before the analysis, or fit only the first minutes.",
        ),
        "drift_unknown": note(
            "A drift could mimic this slow leak, and the scan cannot show whether there is one.",
            "In future scans, record a minute of baseline or more.",
        ),
        "vfa_gain": Entry(
            "The flip-angle images may have different scalings.", "Rescale them, or give `--t1`."
        ),
        "vfa_visit": Entry(
            "Some flip-angle images are from another patient or study.", "Check the export."
        ),
        "b1": Entry(
            "The unit or the coverage of the B1 map is uncertain.",
            "Give the map as a ratio, and check that it covers the scan.",
        ),
        "b1_from_fat": note(
            "B1 was estimated from the T1 of fat.", "Look at the map `b1` in the report."
        ),
        "b1_skipped": note(
            "The images did not allow an estimate of B1 from fat.",
            "Give a B1 map with `--b1` if you have one.",
        ),
        "hematocrit": Entry(
            "A kinetic model was fitted without a haematocrit.", "Give `--hematocrit`."
        ),
        "kinetics_signal": Entry(
            "A kinetic model was fitted to unconverted signal.", "Give `--signal spgr`."
        ),
        "auto_advice": note(
            "One more input would improve the result of `--auto`.",
            "Give that input if you have it.",
        ),
    },
    "Motion": {
        "motion": Entry(
            "The scan has motion that was not corrected.", "Give `--register` or `--auto`."
        ),
        "motion_left": Entry(
            "Much motion remains after the correction.",
            "Leave out the worst frames with `--drop-frames`.",
        ),
        "thin_slab": Entry(
            "Motion takes much tissue out of the slab.", "Use the mean curves of regions."
        ),
    },
    "The result": {
        "implausible": Entry(
            "The flow or the volume is not physiological.",
            "Check the AIF, the frame interval and the conversion.",
        ),
        "implausible_region": Entry(
            "A region holds more blood than its own volume, or has an impossible flow.",
            "Check the AIF, which is probably too low.",
        ),
        "units": Entry(
            "The AIF and the tissue seem to be in different units.",
            "Give both as signal, or both in mM.",
        ),
        "no_enhancement": Entry("No voxel enhances.", "Check the scan and `--mask`."),
        "not_finite": Entry(
            "Some voxels hold NaN, and were not fitted.", "Check how the scan was processed."
        ),
        "delay_limit": Entry(
            "Many arterial delays are at the limit of their range.",
            "Check the AIF and `--delay-range`.",
        ),
        "poor_fit": Entry("Many voxels are fitted poorly.", "Look for motion and for a wrong AIF."),
        "negative_flow": Entry(
            "Many flows are negative.", "Use `--method bayes`, or give `--delay`."
        ),
        "doubtful_region": Entry(
            "Most voxels of a region have a flag.", "Look at the region's curve in the report."
        ),
        "doubtful_curves": Entry("A curve of a table has a flag.", "Look at it with `--plot`."),
        "region_not_enhancing": note(
            "Most voxels of a region do not enhance.", "This is expected in necrosis or in a cyst."
        ),
    },
    "Kinetic models": {
        "kinetic_misfit": Entry(
            "The kinetic model fits a curve much worse than the model-free fit does.",
            "Compare the two fitted curves, and choose the model that suits the organ.",
        ),
        "kinetics_first_pass": Entry(
            "The first pass is sampled too slowly for the model, or is left out of its fit.",
            "Do not report the values that the warning names, or use the model that it names.",
        ),
        "kinetics_duration": Entry(
            "The scan is too short for the model.",
            "Do not report the values that the warning names.",
        ),
        "kinetic_bounds": Entry(
            "Most kinetic fits have a parameter or the delay at a bound.",
            "Check the AIF, and that the model suits the tissue.",
        ),
        "kidney_regions": Entry(
            "The kidneys overlap or are given twice, or their volumes are implausible.",
            "Give each kidney once, and its volume in mL.",
        ),
        "portal": Entry(
            "The portal curve failed its test, so the liver was fitted without it.",
            "Draw the portal region so that it stays inside the vein, or correct motion.",
        ),
        "region_cut": Entry(
            "A kidney reaches the edge of the slab, so its GFR covers only the imaged part.",
            "Multiply `curve_ft` by the volume of the whole kidney, and divide by 100.",
        ),
        "no_portal": note(
            "Without a portal curve, the liver's total flow and arterial fraction are left empty.",
            "Give `--portal-mask` or `--portal-column` if you need them.",
        ),
        "heart_flow": note(
            "The scan shows a heart, in which the model-free flow is too low.",
            "Report `fp` of `--kinetics exchange` as the flow of the myocardium.",
        ),
        "heart_flow_possible": note(
            "A table from saturation recovery may be of a heart, in which the model-free flow is "
            "too low.",
            "For the myocardium, report `fp` of `--kinetics exchange`.",
        ),
        "liver_flow": note(
            "The model-free flow of a liver is less than half of its total flow.",
            "Report `fp` as the liver's flow.",
        ),
        "no_gfr": note(
            "The GFR needs the volume of each kidney.",
            "Give `--roi` for a scan, or `--volumes` for a table.",
        ),
    },
    "Listing a folder": {
        "several_candidates": Entry(
            "A session has several files that could be the same input, so none was listed.",
            "Add the right file to the manifest yourself.",
        ),
        "scan_passed_over": Entry(
            "A scan or its sidecar cannot be read, so it was not listed.",
            "Correct the file, and list the folder again.",
        ),
        "visits_unclear": Entry(
            "The headers, dates or names do not settle whose visits these are, or their order.",
            "Check the columns subject and visit of the manifest, and give `--baseline-visit`.",
        ),
        "path_unreadable": Entry(
            "A folder cannot be read, or a link is broken, so scans may be missing.",
            "Correct the permissions or fetch the file, and list the folder again.",
        ),
        "input_passed_over": Entry(
            "A mask, or T1 or B1 data, was not listed, for the reason that is given.",
            "Rename or convert it, or add it to the manifest yourself.",
        ),
        "image_not_needed": note(
            "Images that the analysis does not use were passed over.",
            "Check that no input is among them.",
        ),
        "participant_missing": Entry(
            "A subject has no line in participants.tsv.",
            "Add the line, or fill in the manifest's cells.",
        ),
        "no_dynamic_scan": note(
            "A session or study has no dynamic scan.",
            "If it should have one, check its name or its export.",
        ),
    },
    "Cohorts and outputs": {
        "bids_output": note(
            "The default output folder lies inside a BIDS dataset.",
            "Give `-o` to write it elsewhere.",
        ),
        "export_skipped": Entry(
            "Scans that failed or have no maps were not exported.",
            "See cohort.csv for the reasons.",
        ),
        "export_changed": Entry(
            "An exported map was changed after the run.",
            "Run the scan again to get the original map.",
        ),
        "settings_differ": Entry(
            "The scans were analysed with different settings.",
            "Check the manifest for empty cells.",
        ),
        "visits": Entry(
            "Some of a subject's visits cannot be compared.",
            "Correct the scan or the row that the warning names.",
        ),
        "same_scan": Entry(
            "Two rows of the manifest name the same scan.", "Check for a copied row."
        ),
        "misspelling": Entry(
            "Two subjects or visits have almost the same name.", "Spell each name in one way."
        ),
        "few_repeats": Entry(
            "There are too few repeats to judge a change.", "Give at least five pairs of repeats."
        ),
        "patient_values_differ": note(
            "A value that belongs to the patient, such as the haematocrit, differs between scans.",
            "Nothing needs to be done.",
        ),
        "results_unlisted": Entry(
            "The cohort's folder holds results that the manifest does not list.",
            "List all scans in one manifest.",
        ),
        "no_workers": Entry(
            "The Dask scheduler has no workers.", "Start a worker. The scans wait for it."
        ),
        "set_aside": Entry(
            "A file that you may have changed was renamed and kept.",
            "Delete it if you do not need it.",
        ),
        "report": Entry(
            "A page could not be drawn. The maps and tables are complete.",
            "Run again with `-v` to see the cause.",
        ),
        "plot_limit": Entry(
            "The plot shows only the first curves.", "Choose others with `--columns`."
        ),
        "font": Entry(
            "No installed font can draw a name.", "Install a font such as Noto Sans CJK."
        ),
        "no_anatomy": Entry("An old result has no anatomical image.", "Run the scan again."),
        "export_study": Entry(
            "The study of `--like` may not be the one that was analysed.",
            "Check that it is this patient's study.",
        ),
        "export_clipped": Entry(
            "Some values do not fit in DICOM's 16 bits.", "Use the NIfTI map for those voxels."
        ),
    },
}
CATALOGUE = {code: entry for section in SECTIONS.values() for code, entry in section.items()}
