"""The simulated device behind "sim", which tests also use to play faulty drivers."""
