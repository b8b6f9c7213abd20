"""The parts of the cycle report. Python reduces a cycle to a bounded document; scripts draw it."""
