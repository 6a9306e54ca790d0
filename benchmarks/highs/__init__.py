"""The whole model as a mixed-integer programme in HiGHS: a rival, not a part of popray."""
