"""The tests by name, each with what it looks for."""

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
