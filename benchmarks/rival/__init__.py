"""The rival that popray is measured against: fix-and-optimise with HiGHS."""
