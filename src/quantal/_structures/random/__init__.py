"""Random effects: normal effects of groups, which the likelihood integrates out."""
