#pragma once

#include "recon/backend.hpp"

namespace tomoloop {

/// The back end that `runtime` asks for.
std::unique_ptr<Backend> make_backend(const Runtime& runtime);

}  // namespace tomoloop
