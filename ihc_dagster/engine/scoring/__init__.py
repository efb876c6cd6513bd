"""What any method scores with: ragged domains, the softmax fit, verdicts and the Data Updater."""
