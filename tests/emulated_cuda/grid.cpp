// Runs a CUDA grid on one core. Threads that meet at barriers take turns, as fibres.
#include <setjmp.h>
#include <ucontext.h>
#include <xmmintrin.h>

struct dim3 { unsigned x, y, z; };
extern "C" { dim3 threadIdx, blockIdx, blockDim, gridDim; }

namespace {

enum Schedule { ONE_THREAD, INDEPENDENT_THREADS, FIBRES };
enum State { RUNNABLE, AT_WARP_BARRIER, AT_BLOCK_BARRIER, FINISHED };
constexpr unsigned WARP = 32, MOST_THREADS = 1024, FLUSH_SUBNORMALS = 0x8040;

struct Fibre {
  jmp_buf resume;
  State state;
  bool exists;
  alignas(16) char stack[16384];
};

Fibre fibres[MOST_THREADS];
jmp_buf scheduler;
void (*kernel)(void **);
void **arguments;

void yield(State why) {
  Fibre &self = fibres[threadIdx.x];
  self.state = why;
  if (!_setjmp(self.resume)) _longjmp(scheduler, 1);
}

// A fibre lives for ever, since making one costs system calls and switching to it does not.
void serve() {
  for (;;) {
    kernel(arguments);
    yield(FINISHED);
  }
}

void give_turn(unsigned thread) {
  threadIdx.x = thread;
  if (_setjmp(scheduler)) return;
  Fibre &fibre = fibres[thread];
  if (fibre.exists) _longjmp(fibre.resume, 1);
  fibre.exists = true;
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {fibre.stack, 0, sizeof fibre.stack};
  makecontext(&context, serve, 0);
  setcontext(&context);
}

// Until each thread of the warp has finished, or waits for the whole block.
void run_warp(unsigned first, unsigned end) {
  for (bool waiting = true; waiting;) {
    waiting = false;
    for (unsigned t = first; t < end; t++) {
      if (fibres[t].state == RUNNABLE || fibres[t].state == AT_WARP_BARRIER) give_turn(t);
      waiting |= fibres[t].state == AT_WARP_BARRIER;
    }
  }
}

bool release(unsigned threads, State from) {
  bool any = false;
  for (unsigned t = 0; t < threads; t++)
    if (fibres[t].state == from) fibres[t].state = RUNNABLE, any = true;
  return any;
}

void run_fibres(unsigned threads) {
  release(threads, FINISHED);
  do {
    for (unsigned first = 0; first < threads; first += WARP)
      run_warp(first, first + WARP < threads ? first + WARP : threads);
  } while (release(threads, AT_BLOCK_BARRIER));
}

}  // namespace

extern "C" void barrier(bool whole_block) { yield(whole_block ? AT_BLOCK_BARRIER : AT_WARP_BARRIER); }

extern "C" void run_grid(void (*function)(void **), void **given, unsigned blocks, unsigned threads,
                         int schedule, int flush) {
  const unsigned float_mode = _mm_getcsr();
  if (flush) _mm_setcsr(float_mode | FLUSH_SUBNORMALS);
  if (schedule == ONE_THREAD) blocks = threads = 1;  // the kernel strides over the whole grid
  kernel = function, arguments = given;
  gridDim = {blocks, 1, 1}, blockDim = {threads, 1, 1};
  for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
    if (schedule == FIBRES) run_fibres(threads);
    else for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++) kernel(arguments);
  }
  _mm_setcsr(float_mode);
}
