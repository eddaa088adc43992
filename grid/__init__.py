"""Cases: the model, its readers and writers, its checks, and its division into areas."""
