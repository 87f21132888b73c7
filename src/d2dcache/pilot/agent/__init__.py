"""What runs on a device. It loads neither the core nor a compiler."""
