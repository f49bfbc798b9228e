/* How many threads a pass may use. */
#pragma once

#ifdef _OPENMP
#define OMP(directive) _Pragma(#directive)
#else
#define OMP(directive)
#endif

void qt_watch_for_fork(void);

/* Take up to `wanted` threads, fewer if other passes are running, and at least one. */
int qt_claim_threads(int wanted);
void qt_release_threads(int claimed);

int qt_thread_number(void);
