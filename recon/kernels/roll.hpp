#pragma once

#include "config/scanner.hpp"

namespace tomoloop {

/// Where a pixel of the upright detector lies on the rolled one. With u and v in pixels from the axis and centre row:
///
///     column = axis_column + u cosine + v columns_per_row
///     row    = center_row  + v cosine + u rows_per_column
struct Roll {
  float axis_column;
  float center_row;
  float cosine;
  float columns_per_row;
  float rows_per_column;

  explicit Roll(const Detector& detector)
      : axis_column(static_cast<float>(detector.axis_column)),
        center_row(static_cast<float>(detector.center_row)),
        cosine(static_cast<float>(std::cos(radians(detector.tilt_deg)))),
        columns_per_row(static_cast<float>(std::sin(radians(detector.tilt_deg)) * detector.pixel_height_mm /
                                           detector.pixel_width_mm)),
        rows_per_column(static_cast<float>(-std::sin(radians(detector.tilt_deg)) * detector.pixel_width_mm /
                                           detector.pixel_height_mm)) {}
};

}  // namespace tomoloop
