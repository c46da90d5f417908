#pragma once

#include <memory>

#include "recon/cuda/device.hpp"

namespace tomoloop::cuda {

/// The device layer on the host: the same kernel bodies over the same grids, on `threads` threads. It takes all the
/// freedom that CUDA has. Work is put off until something waits for it, an inverse FFT destroys its input, and with
/// `shuffled`, a launch's threads run in a scrambled order.
std::unique_ptr<Device> make_host_device(int threads, bool shuffled);

}  // namespace tomoloop::cuda
