"""What builds on the main methods: FedSMPM's variants, and a model per client."""
