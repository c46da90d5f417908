#pragma once

#include <functional>

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// The back end that `runtime` asks for. Throws InputError if it cannot be had.
std::unique_ptr<Backend> make_backend(const Runtime& runtime);

/// The BackendKind that gives another back end like this one.
inline BackendKind kind_of(const Backend& backend) {
  if (backend.name() == "cpu") return BackendKind::cpu;
  return backend.name() == "cuda" ? BackendKind::cuda : BackendKind::cuda_host;
}

struct BackendChoice {
  std::unique_ptr<Backend> backend;
  std::string reason;  ///< A sentence for the log.
};

/// CUDA, if a GPU can be had and agrees with the CPU on a few small scans; else the CPU. `open_gpu` is for tests.
BackendChoice choose_backend(const Runtime& runtime,
                             const std::function<std::unique_ptr<Backend>()>& open_gpu = nullptr);

}  // namespace tomoloop
