#include "layer/base/call.h"

_Thread_local struct thread_state this_thread __attribute__((tls_model("initial-exec")));
