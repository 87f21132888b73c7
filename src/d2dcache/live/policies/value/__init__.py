"""The parts of the policy `live`: what a copy is worth, and the moves that follow from that."""
