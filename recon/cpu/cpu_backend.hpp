#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// The SIMD back end, on `threads` threads; 0 is all cores.
std::unique_ptr<Backend> make_cpu_backend(int threads);

/// The instruction sets that the kernels were built for and this machine has, best first.
std::vector<std::string> instruction_sets();

/// Makes the whole process use one instruction set. It is for tests and benchmarks, while no back end exists. Throws
/// InputError.
void use_instruction_set(std::string_view name);

}  // namespace tomoloop
