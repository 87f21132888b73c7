"""The policies: plans that stand still, keeping downloads, `live`, and users' own."""
