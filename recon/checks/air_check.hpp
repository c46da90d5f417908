#pragma once

#include "recon/checks/fault_log.hpp"
#include "recon/checks/ray_samples.hpp"

namespace tomoloop {

/// Judges a turn's profiles one by one: air reads zero, the object lies within the field of view, and the total
/// attenuation is the same in each direction.
class AirCheck {
 public:
  AirCheck(const Scanner& scanner, const RaySamples& samples);

  /// `plane` numbers the profiles that cut the object alike in each direction.
  void add(const Profile& profile, size_t plane, float ceiling) noexcept;

  struct Outcome {
    bool is_off_zero = false;
    double harmless_offset = 0;  ///< What air reads, if that is not 0 and yet little against the object.
    double mass_change =
        0;  ///< As a share, if it is beyond what sound scans have. It has many causes, and is not noted.
  };

  /// Notes what the profiles so far show, and starts anew.
  Outcome conclude(Interval table, FaultLog& faults) noexcept;
  void forget() noexcept { tally_ = {}; }

 private:
  /// The two most extreme bounds on the profiles' means. The second counts: a sheet is seen edge on in one direction.
  struct Masses {
    std::array<double, 2> least_upper = {HUGE_VAL, HUGE_VAL};
    std::array<double, 2> greatest_lower = {-HUGE_VAL, -HUGE_VAL};
  };

  struct Tally {
    int profiles = 0;
    int off_zero = 0;
    int harmlessly_off = 0;
    double air_sum = 0;
    std::array<int, 4> in_plane = {};
    std::array<int, 4> truncated = {};
    std::array<Masses, 4> masses = {};  ///< In each plane.
  };

  void add_mass(const Profile& profile, size_t plane, float air) noexcept;

  std::array<bool, 2> must_be_clear_;  ///< Of the first and the last column. An offset scan's short side need not be.
  size_t mass_planes_;                 ///< So many planes hold the same mass from each direction.
  std::vector<float> widths_;          ///< Each ray's share of the field of view.
  Tally tally_;
};

}  // namespace tomoloop
