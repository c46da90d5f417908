#pragma once

#include <cmath>
#include <span>
#include <vector>

namespace tomoloop {

/// Values as [row][column], in host memory.
struct Image {
  int columns = 0;
  int rows = 0;
  std::vector<float> values;

  void resize(int new_columns, int new_rows) {
    columns = new_columns;
    rows = new_rows;
    values.resize(static_cast<size_t>(columns) * rows);
  }
  [[nodiscard]] float at(int column, int line) const { return values[static_cast<size_t>(line) * columns + column]; }
  [[nodiscard]] float& at(int column, int line) { return values[static_cast<size_t>(line) * columns + column]; }
  [[nodiscard]] std::span<const float> row(int line) const {
    return std::span(values).subspan(static_cast<size_t>(line) * columns, columns);
  }
};

}  // namespace tomoloop
