#pragma once

// What `bench` times of the row socket: TCP on loopback, with the sender in the same process.

namespace tomoloop {

enum class Receiver {
  loop,  ///< The loop's own receiver, which assembles frames in slots and then lets them go.
  bare,  ///< libzmq alone, which looks at no byte.
};

/// Whole frames of 2048 x 1024 16-bit pixels, in 10^9 bytes a second.
double socket_frame_gigabytes(Receiver receiver);

/// Single rows of 720 16-bit pixels, in messages a second.
double socket_row_messages(Receiver receiver);

}  // namespace tomoloop
