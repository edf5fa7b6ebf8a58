"""The coverage of `sdmc.bootstrap`'s intervals."""
