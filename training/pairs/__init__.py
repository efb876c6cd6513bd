"""Training the pair judge: on made-up variants, on the labelled sets, and on model-labelled pairs."""
