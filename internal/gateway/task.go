package gateway

import (
	"context"
	"slices"
	"sync"
	"time"
)

// task is some goroutines that stop together.
type task struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// startTask runs each function until the task is stopped. Their errors are
// dropped, since they report their faults as events and go on.
func startTask(runs ...func(context.Context) error) *task {
	ctx, cancel := context.WithCancel(context.Background())
	t := &task{cancel: cancel, done: make(chan struct{})}
	var running sync.WaitGroup
	for _, run := range runs {
		running.Go(func() { _ = run(ctx) })
	}
	go func() {
		running.Wait()
		close(t.done)
	}()
	return t
}

// stopAll ends tasks and waits for them, but no longer than patience: a stalled
// card can hold a goroutine for ever. A nil task is stopped already.
func stopAll(patience time.Duration, tasks ...*task) {
	tasks = slices.DeleteFunc(tasks, func(t *task) bool { return t == nil })
	for _, t := range tasks {
		t.cancel()
	}
	timeout := time.After(patience)
	for _, t := range tasks {
		select {
		case <-t.done:
		case <-timeout:
			return
		}
	}
}

const restartPatience = 2 * time.Second

// restart stops old, and returns a task for run if one is wanted, or else nil.
func restart(old *task, wanted bool, run func(context.Context) error) *task {
	stopAll(restartPatience, old)
	if !wanted {
		return nil
	}
	return startTask(run)
}
