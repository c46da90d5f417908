#pragma once

#include "acquisition/simulation/ray_tracer.hpp"
#include "acquisition/stored_scan.hpp"

namespace tomoloop {

/// What makes a real detector's counts differ from the exact ones. All are off by default.
struct Imperfections {
  bool noise = false;        ///< Photon noise, and read noise on the dark level.
  bool uneven_gain = false;  ///< Each pixel has a gain of its own, within 10%.
  bool drift = false;        ///< The flux wanders by up to 8%, and the monitor reads it.
  bool hot_pixels = false;   ///< One pixel in 2000 is hot or dead, and one in 4000 has a zinger in each frame.
  uint64_t seed = 1;

  /// Angles stray by up to a quarter step. In each five turns of a helix the table hurries at 1.3 times its speed,
  /// slows to half, stands for half a turn, backs up by 5% of a turn's feed and catches up, with 0.2% of jitter.
  bool unsteady = false;
};

/// A virtual scanner. It gives 16-bit counts with darks and flats, or floats if `detector.signal` says so. A frame
/// depends on its number and the seed alone.
class Simulator final : public StoredScan {
 public:
  /// The scan must have a planned end. Throws InputError for imperfections in a signal other than counts.
  Simulator(const Scanner& scanner, Phantom phantom, const Imperfections& imperfections = {});

  [[nodiscard]] InputFacts facts() const override;
  [[nodiscard]] int64_t count(FrameKind kind) const override;
  Frame read(FrameKind kind, int64_t index, std::byte* pixels) override;

 private:
  /// Turns `view_` from expected photons into what the detector reads.
  void detect(FrameKind kind, int64_t index);

  Scanner scanner_;
  Phantom phantom_;
  Imperfections imperfections_;
  RayTracer tracer_;
  std::vector<float> gain_;
  std::vector<float> dark_;
  std::vector<float> normal_deviates_;
  std::vector<float> view_;
};

}  // namespace tomoloop
