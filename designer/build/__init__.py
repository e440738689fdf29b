"""From a checked spec to a bank: plan, solve in blocks, here or elsewhere, and assemble."""
