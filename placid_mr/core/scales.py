"""The scales that a gene or a trait can be on, and what an effect on it then is."""

AS_GIVEN, SD, RISK = "as given", "standard deviation", "probability"
LOG_ODDS, LOG_HAZARD = "log odds", "log hazard"
EFFECTS_ARE = {
    AS_GIVEN: "in the units of the input",
    SD: "in standard deviations",
    RISK: "risk differences, or changes in the probability of yes",
    "log2": "in log₂ units",
    LOG_ODDS: "log odds ratios",
    LOG_HAZARD: "log hazard ratios",
}
OF_TRANSFORM = {"rank-normal": SD, "tmm": SD, "log": "log2", "none": AS_GIVEN}
