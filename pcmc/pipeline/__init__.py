"""The stages in order: plan, engine, attack, results, report."""
