"""Live monitoring on several machines, through NATS JetStream. Only `broker` imports the NATS client."""
