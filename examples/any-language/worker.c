// An activity worker over NATS. Usage: worker NATS_URL TASK_QUEUE
#include <cjson/cJSON.h>
#include <nats/nats.h>
#include <stdarg.h>
#include <stdio.h>

#define GET cJSON_GetObjectItemCaseSensitive
static natsConnection *nats;
static const char *queue;

// Returns the reply, which lasts until the next call. Tries again for as long as no node answers.
static cJSON *call(const char *verb, const char *format, ...) {
  static cJSON *reply;
  char subject[1100], body[4200];
  va_list values;
  va_start(values, format);
  vsnprintf(body, sizeof body, format, values);
  va_end(values);
  snprintf(subject, sizeof subject, "jetmesh.default.task.%s.%s", queue, verb);
  natsMsg *message;
  while (natsConnection_RequestString(&message, nats, subject, body, 30000) != NATS_OK) nats_Sleep(1000);
  cJSON_Delete(reply);
  reply = cJSON_ParseWithLength(natsMsg_GetData(message), natsMsg_GetDataLength(message));
  natsMsg_Destroy(message);
  if (cJSON_IsString(GET(reply, "error"))) fprintf(stderr, "%s\n", GET(reply, "error")->valuestring), nats_Sleep(1000);
  return reply;
}

// Counts to its argument, from where the last attempt got to.
static cJSON *count(const cJSON *task) {
  const char *token = GET(task, "token")->valuestring, *fail = "{\"token\":\"%s\",\"type\":\"%s\",\"message\":\"%s\"}";
  const cJSON *last = GET(task, "heartbeatDetails"), *to = cJSON_GetArrayItem(GET(task, "args"), 0);
  int attempt = GET(task, "attempt")->valueint, at = last ? last->valueint : 0;
  printf("Attempt %d starts at %d\n", attempt, at), fflush(stdout);
  if (!cJSON_IsNumber(to)) return call("fail", fail, token, "TypeError", "The argument must be a number");
  if (attempt == 1) return call("fail", fail, token, "RuntimeError", "The first attempt always fails");
  while (at < to->valueint) {
    nats_Sleep(50);
    cJSON *reply = call("heartbeat", "{\"token\":\"%s\",\"details\":%d}", token, ++at);
    if (!cJSON_IsTrue(GET(reply, "ok"))) return reply;
    if (cJSON_IsTrue(GET(reply, "cancelled"))) return call("fail", fail, token, "CancelledFailure", "Stopped");
  }
  return call("complete", "{\"token\":\"%s\",\"result\":\"C counted to %d\"}", token, at);
}

int main(int argc, char **argv) {
  if (argc != 3 || natsConnection_ConnectTo(&nats, argv[1]) != NATS_OK)
    return fputs("Usage: worker NATS_URL TASK_QUEUE, with NATS running\n", stderr), 1;
  for (queue = argv[2];;) {
    cJSON *task = cJSON_DetachItemFromObject(call("poll", "{\"types\":[\"count\"],\"timeout\":\"20s\"}"), "task");
    if (cJSON_IsObject(task)) count(task);
    cJSON_Delete(task);
  }
}
