import pytest

from fastbci.files._columns.contents import Role
from fastbci.files._columns.roles import role_of

NAMES = {
    Role.EEG: "C3..|EEG Fpz-Cz|EEG.AF3|FP1-F7|EEG T3-REF|RAW_TP9|FCC5h|A1|E128|EEG 001|ch7|EXG Channel 0|EEG:Cz"
    "|T8-P8-1|Cz.1|EEG left ear",
    Role.OTHER: "ECG ECG|EEG EKG1-REF|HEOG|EOG-left|EMG chin|GYROX|Accel Channel 0|acc_x|gz|mz|CQ_AF3|EQ.O1"
    "|EEG.RawCq|EEG.Battery|POW.AF3.Theta|Right AUX|EXG1|Digital Channel 0 (D11)|Resp|subject_id"
    "|MarkerIndex|EEG.BatteryPercent|EEG.FwBufferSize|Low Alpha|Attention",
    Role.TIME: "t|Time|timestamps|TIME_STAMP_s|Timestamp (Formatted)|time_ms|unix_ts|Device Time|local_clock",
    Role.COUNTER: "COUNTER|EEG.Counter|Sample Index|Unnamed: 0|package_num|CNT|nSeq|SequenceNumber|pkt",
    Role.MARKER: "Status|STI 014|Marker Channel|Marker0|MarkerValueInt|Trigger|TRG|Trig1|TriggerIn|TTL 2",
    Role.LABEL: "Label|class|eyeDetection",
    Role.UNKNOWN: "left ear|Vb",
}


@pytest.mark.parametrize("role", NAMES)
def test_the_names_that_devices_use_are_known(role):
    names = NAMES[role].split("|")
    assert {name: role_of(name) for name in names} == dict.fromkeys(names, role)
