"""An activity worker over HTTP, with Python's standard library. Usage: worker.py URL TASK_QUEUE"""
import json, os, sys, time, urllib.error, urllib.parse, urllib.request

BASE = f"{sys.argv[1]}/api/v1/task-queues/{urllib.parse.quote(sys.argv[2], safe='')}/tasks/"
HEADERS = {"Content-Type": "application/json"}
if "JETMESH_HTTP_TOKEN" in os.environ:
    HEADERS["Authorization"] = f"Bearer {os.environ['JETMESH_HTTP_TOKEN']}"


def call(verb, **body):
    """Returns the reply, or None if the token is stale. Tries again for as long as no node answers."""
    while True:
        try:
            request = urllib.request.Request(BASE + verb, json.dumps(body).encode(), HEADERS)
            with urllib.request.urlopen(request, timeout=30) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            if error.code == 410:
                return None
            if error.code < 500:
                sys.exit(error.read().decode())
        except OSError as error:
            print(error, file=sys.stderr)
        time.sleep(1)


def count(task):
    """Counts to its argument, from where the last attempt got to."""
    token, at = task["token"], task.get("heartbeatDetails", 0)
    print(f"Attempt {task['attempt']} starts at {at}", flush=True)
    if task["attempt"] == 1:
        raise RuntimeError("The first attempt always fails")
    while at < task["args"][0]:
        time.sleep(0.05)
        at += 1
        reply = call("heartbeat", token=token, details=at)
        if reply is None:
            return
        if reply["cancelled"]:
            return call("fail", token=token, type="CancelledFailure", message="Stopped")
    call("complete", token=token, result=f"Python counted to {at}")


while True:
    task = call("poll", types=["count"], timeout="20s")["task"]
    try:
        if task:
            count(task)
    except Exception as error:
        call("fail", token=task["token"], type=type(error).__name__, message=str(error))
