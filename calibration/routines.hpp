#pragma once

#include "acquisition/stored_scan.hpp"
#include "calibration/findings.hpp"

// The service routines. docs/service.md tells what each needs and how it works. They throw UnfitData.

namespace tomoloop {

struct Job {
  Scanner scanner;
  StoredScan& scan;
  double size_mm = 0;                           ///< The size of the known object, or the distance from bead to bead.
  bool on_detector = false;                     ///< The known object lies on the detector.
  std::map<std::string, double> previous = {};  ///< The figures that this routine last applied.
};

void calibrate_detector(const Job& job, Findings& findings);
void calibrate_axis(const Job& job, Findings& findings);
void calibrate_scale(const Job& job, Findings& findings);
void calibrate_geometry(const Job& job, Findings& findings);
void calibrate_water(const Job& job, Findings& findings);
void check_quality(const Job& job, Findings& findings);

}  // namespace tomoloop
