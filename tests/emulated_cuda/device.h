// The part of CUDA C++ that CuPy's kernels use, in plain C++.
#include <math.h>
#include <stddef.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __host__
#define __global__
#define __forceinline__
#define __launch_bounds__(...)
#define __device__ inline
#define __shared__ static  // blocks run one after another

// Threads and barriers, from grid.cpp.
struct dim3 { unsigned x, y, z; };
extern "C" dim3 threadIdx, blockIdx, blockDim, gridDim;
extern "C" void barrier(bool whole_block);
inline void __syncthreads() { barrier(true); }
inline void __syncwarp(unsigned = 0) { barrier(false); }

template <class T> T from_lane(T mine, int lane) {
  static T offered[1024];
  offered[threadIdx.x] = mine;
  __syncwarp();
  T theirs = 0 <= lane && lane < 32 ? offered[threadIdx.x / 32 * 32 + lane] : mine;
  __syncwarp();
  return theirs;
}
template <class T> T __shfl_xor_sync(unsigned, T x, int mask, int = 32) {
  return from_lane(x, threadIdx.x % 32 ^ mask);
}
template <class T> T __shfl_up_sync(unsigned, T x, int by, int = 32) {
  return from_lane(x, int(threadIdx.x % 32) - by);
}

// Bits.
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
#define __ffs __builtin_ffs
#define __ffsll __builtin_ffsll
inline int __clz(unsigned x) { return x == 0 ? 32 : __builtin_clz(x); }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }

// Arithmetic.
template <class A, class B, class T = std::common_type_t<A, B>> T max(A a, B b) {
  if constexpr (std::is_floating_point_v<T>) return fmax(T(a), T(b));
  else return T(a) < T(b) ? b : a;
}
template <class A, class B, class T = std::common_type_t<A, B>> T min(A a, B b) {
  if constexpr (std::is_floating_point_v<T>) return fmin(T(a), T(b));
  else return T(b) < T(a) ? b : a;
}
inline unsigned abs(unsigned x) { return x; }
template <class T> struct complex {  // named in CuPy's headers, and never run
  complex(T = 0, T = 0);
  T real() const;
  T imag() const;
};

// Atomics, for exactly the types that CUDA has. CuPy builds the others from these.
template <class T, class U, class V> T atomicCAS(T *place, U expected, V value) {
  return std::exchange(*place, *place == T(expected) ? T(value) : *place);
}
#define ATOMIC(name, T, update) \
  inline T name(T *place, T x) { T old = *place; *place = update; return old; }
#define ATOMIC_ADD(T) ATOMIC(atomicAdd, T, old + x)
#define ATOMIC_EXTREMES(T) ATOMIC(atomicMax, T, max(old, x)) ATOMIC(atomicMin, T, min(old, x))
ATOMIC_ADD(int) ATOMIC_ADD(unsigned) ATOMIC_ADD(unsigned long long)
ATOMIC_ADD(float) ATOMIC_ADD(double)
ATOMIC_EXTREMES(int) ATOMIC_EXTREMES(unsigned)
ATOMIC_EXTREMES(long long) ATOMIC_EXTREMES(unsigned long long)

#include <cupy/carray.cuh>
#include <cupy/atomics.cuh>
#include <cupy/math_constants.h>

// A launch passes an array of pointers to the arguments.
template <class... A, size_t... I>
void call_with(void (*kernel)(A...), void **arguments, std::index_sequence<I...>) {
  kernel(*static_cast<A *>(arguments[I])...);
}
template <class... A> void call_with(void (*kernel)(A...), void **arguments) {
  call_with(kernel, arguments, std::index_sequence_for<A...>());
}
