"""The scales that a gene or a trait can be on, and what an effect on it then is."""

AS_GIVEN, SD, RISK = "as given", "standard deviation", "probability"
EFFECTS_ARE = {
    AS_GIVEN: "in the units of the input",
    SD: "in standard deviations",
    RISK: "risk differences, or changes in the probability of yes",
    "log2": "in log₂ units",
    "log odds": "log odds ratios",
    "log hazard": "log hazard ratios",
}
OF_TRANSFORM = {"rank-normal": SD, "tmm": SD, "log": "log2", "none": AS_GIVEN}
