#pragma once

namespace tomoloop {

/// The square root of a float or a double, which a kernel may call.
template <class T>
constexpr T root(T square) {
  if constexpr (sizeof(T) == sizeof(float)) return __builtin_sqrtf(square);
  return static_cast<T>(__builtin_sqrt(square));
}

/// A point or a direction. It is a plain value, which a GPU can take as it is.
template <class T>
struct Vec3 {
  T x = 0;
  T y = 0;
  T z = 0;

  constexpr Vec3 operator+(Vec3 other) const { return {x + other.x, y + other.y, z + other.z}; }
  constexpr Vec3 operator-(Vec3 other) const { return {x - other.x, y - other.y, z - other.z}; }
  constexpr Vec3 operator*(T factor) const { return {x * factor, y * factor, z * factor}; }

  /// Multiplies component by component.
  [[nodiscard]] constexpr Vec3 times(Vec3 other) const { return {x * other.x, y * other.y, z * other.z}; }
  [[nodiscard]] constexpr T dot(Vec3 other) const { return x * other.x + y * other.y + z * other.z; }
  [[nodiscard]] constexpr Vec3 cross(Vec3 other) const {
    return {y * other.z - z * other.y, z * other.x - x * other.z, x * other.y - y * other.x};
  }
  [[nodiscard]] constexpr T length() const { return root(dot(*this)); }
  [[nodiscard]] constexpr Vec3 unit() const { return *this * (1 / length()); }

  /// What is left without the part along a unit vector.
  [[nodiscard]] constexpr Vec3 across(Vec3 direction) const { return *this - direction * dot(direction); }
  [[nodiscard]] constexpr Vec3<float> as_floats() const {
    return {static_cast<float>(x), static_cast<float>(y), static_cast<float>(z)};
  }
};

}  // namespace tomoloop
