#pragma once

#include "tests/conformance/trial.hpp"

// What every back end has to pass, and the CPU's on each instruction set. The tests run it, and so does `selftest`.

namespace tomoloop::test {

struct Case {
  std::string_view claim;
  void (*run)(Trial&);
};

std::vector<Case> corrector_cases();
std::vector<Case> image_cases();
std::vector<Case> fbp_cases();
std::vector<Case> helix_cases();
std::vector<Case> projector_cases();
std::vector<Case> shearing_cases();
std::vector<Case> sheared_pair_cases();
std::vector<Case> posed_cases();
std::vector<Case> stencil_cases();
std::vector<Case> scan_cases();
std::vector<Case> all_cases();

/// An instruction set's name, "cuda" or "cuda-host". An instruction set stays in use afterwards. Opening may throw
/// InputError.
OpenBackend opener_for(const std::string& target, const Runtime& runtime);

}  // namespace tomoloop::test
