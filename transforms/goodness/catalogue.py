"""What each test of fit looks for, and what it needs in order to pass."""

MEANINGS = {
    "chi_square": "Are the deviations, taken together, no larger than chance allows?",
    "signs": "Do the data lie above the curve about as often as below it?",
    "runs": "Do the data cross the curve often enough, without long stretches on one side?",
    "kolmogorov_smirnov": "Are the events spread over the ages as the curve expects?",
    "serial_correlation": "Is each deviation unrelated to its neighbour's?",
    "standardised_deviations": "Are large and small deviations as common as they should be?",
    "cumulative_deviations": "Are the totals right, over all ages and over each half of them?",
    "grouping_of_signs": "Are the positive deviations scattered, and not clumped together?",
    "deviance": "Is the likelihood as near to that of a perfect fit as chance allows?",
    "smoothness": "Does the curve move from age to age without wobbling?",
}
"""The tests by name, each with what it looks for."""
PANEL_MEANINGS = {"prevalence": "Do the visits find each state as often as expected, at every age?"}
LEVEL = 0.05
ROUGHEST = 0.15**3
"""The relative third difference of a curve that grows by 15% a year."""


def describe_threshold(test: str) -> str:
    """What a test needs in order to pass."""
    if test == "smoothness":
        return f"statistic ≤ {ROUGHEST:.2g}"
    return f"{LEVEL / 2} ≤ p ≤ {1 - LEVEL / 2}" if test == "signs" else f"p ≥ {LEVEL}"
