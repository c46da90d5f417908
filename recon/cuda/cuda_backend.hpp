#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {
namespace cuda {

class Device;

}  // namespace cuda

/// The CUDA back end's logic on any device.
std::unique_ptr<Backend> make_device_backend(std::unique_ptr<cuda::Device> device);

/// The back end on GPU number `index`, through the module. Throws InputError with the cause if that fails.
std::unique_ptr<Backend> make_cuda_backend(int index);

/// The CUDA back end on the host: see `make_host_device`.
std::unique_ptr<Backend> make_cuda_host_backend(int threads, bool shuffled = false);

}  // namespace tomoloop
