import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dcedeconv import InputError, Settings
from dcedeconv.files.inputs import open_inputs, open_series

from ...helpers import FRAMES

NAMES = """RepetitionTime RepetitionTimeExcitation FlipAngle FrameTimesStart VolumeTiming ImageType
TemporalResolution NumberOfAverages AcquisitionTime ComplexImageComponent ConversionSoftware"""
scalars = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3), max_leaves=5)
values |= st.floats().map(lambda step: [step * k for k in range(FRAMES)])
documents = st.dictionaries(st.sampled_from(NAMES.split()), values, max_size=4) | values


@settings(max_examples=400)
@given(documents.map(json.dumps).map(str.encode) | st.binary(max_size=30))
def test_any_sidecar_gives_rising_times_or_our_own_error(case, content):
    (case.folder / "scan.json").write_bytes(content)
    try:
        inputs = open_inputs(open_series([case.scan], None, print), Settings(), print)
    except InputError as error:
        assert "scan." in str(error)
    else:
        assert np.all((np.diff(inputs.timing.times) > 0) & np.isfinite(inputs.timing.times[1:]))
