//! Breaking a working network in ordinary ways, and checking that each view says so and why.
