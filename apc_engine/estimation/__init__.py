"""From rows to an estimate, by way of sums over cells."""
