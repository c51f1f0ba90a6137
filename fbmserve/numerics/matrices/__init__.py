"""The paper's matrices. `families` defines them, `spec` names one, and `build` computes and checks it."""
