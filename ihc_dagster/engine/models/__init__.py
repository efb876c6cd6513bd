"""The paper's Model Trainer (section 5). Only `fitting` imports torch, and only when a model trains."""
