#include "recon/backends.hpp"

#include "recon/cpu/cpu_backend.hpp"

namespace tomoloop {

std::unique_ptr<Backend> make_backend(const Runtime& runtime) { return make_cpu_backend(runtime.threads); }

}  // namespace tomoloop
