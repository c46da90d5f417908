#include "tests/conformance/suite.hpp"

#include "recon/cpu/cpu_backend.hpp"
#include "recon/cuda/cuda_backend.hpp"

namespace tomoloop::test {

std::vector<Case> all_cases() {
  std::vector<Case> all;
  for (const auto& part : {corrector_cases(), image_cases(), fbp_cases(), helix_cases(), projector_cases(),
                           shearing_cases(), sheared_pair_cases(), posed_cases(), stencil_cases(), scan_cases()})
    all.insert(all.end(), part.begin(), part.end());
  return all;
}

OpenBackend opener_for(const std::string& target, const Runtime& runtime) {
  if (target == "cuda") return [=] { return make_cuda_backend(runtime.device); };
  if (target == "cuda-host") return [=] { return make_cuda_host_backend(runtime.threads, true); };
  use_instruction_set(target);
  return [=] {
    auto backend = make_cpu_backend(runtime.threads);
    if (backend->description().find(target) == std::string::npos) throw std::logic_error(target + " was not taken");
    return backend;
  };
}

}  // namespace tomoloop::test
