"""From rows to cells, for sources that are already summed by age."""
