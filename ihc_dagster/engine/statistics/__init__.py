"""The paper's Statistics Collector: counts, conditional entropy and column roles (section 4)."""
