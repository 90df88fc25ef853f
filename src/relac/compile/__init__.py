"""The back ends that make arithmetic circuits."""
