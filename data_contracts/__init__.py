"""One schema a table. Quarantine rules, expectation suites and column docs derive from it."""
