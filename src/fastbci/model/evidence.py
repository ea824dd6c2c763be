from fastbci.arguments.values import Floats
from fastbci.model.operations import Evidence


class EvidenceAgainstRest(Evidence, kind=83):
    """The fields of `Evidence` choose among the tasks. The core's operations/evidence.cpp explains the others."""

    lead_weight: float
    lead_bias: Floats
    most_lead_step: float
    threshold: float
    pause: int  # windows
