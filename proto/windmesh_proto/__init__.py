"""The wire: protobuf schema, conversions, and gRPC links, servers and clients."""
