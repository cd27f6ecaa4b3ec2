package lazyfree

import (
	"context"
	"sync"
	"time"
)

// maxQueuedJobs bounds a queue. Beyond it, Submit waits for the worker, which
// slows down exactly those who make the work.
const maxQueuedJobs = 4096

// Queue runs jobs one at a time, in the order of submission.
type Queue struct {
	// mu guards all below. changed is signalled when jobs or stopped change.
	mu      sync.Mutex
	changed *sync.Cond
	// jobs[0] is the one running.
	jobs    []sizedJob
	done    uint64
	total   Work
	stopped bool
	exited  chan struct{}
}

type sizedJob struct {
	run   func()
	bytes int64
}

func startQueue() *Queue {
	q := &Queue{exited: make(chan struct{})}
	q.changed = sync.NewCond(&q.mu)
	go q.work()
	return q
}

// Submit queues a job. It blocks while the queue is full, so a job must not
// submit to its own queue in a loop.
func (q *Queue) Submit(job func()) { q.SubmitSized(0, job) }

// SubmitSized is Submit for a job that deals with so many bytes.
func (q *Queue) SubmitSized(bytes int64, job func()) {
	q.mu.Lock()
	for len(q.jobs) >= maxQueuedJobs && !q.stopped {
		q.changed.Wait()
	}
	if q.stopped {
		q.mu.Unlock()
		job()
		return
	}
	q.jobs = append(q.jobs, sizedJob{job, bytes})
	q.changed.Broadcast()
	q.mu.Unlock()
}

// Pending returns the number of jobs queued or running.
func (q *Queue) Pending() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.jobs)
}

// Done returns the totals of the jobs that the worker has finished.
func (q *Queue) Done() Work {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.total
}

func (q *Queue) resetWork() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.total = Work{}
}

// Drain waits until the jobs submitted so far are done.
func (q *Queue) Drain(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.changed.Broadcast()
	})()
	q.mu.Lock()
	defer q.mu.Unlock()
	for goal := q.done + uint64(len(q.jobs)); q.done < goal; q.changed.Wait() {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (q *Queue) work() {
	defer close(q.exited)
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.jobs) > 0 || !q.stopped {
		if len(q.jobs) == 0 {
			q.changed.Wait()
			continue
		}
		job := q.jobs[0]
		q.mu.Unlock()
		began := time.Now()
		job.run()
		took := time.Since(began)
		q.mu.Lock()
		q.total = q.total.Plus(Work{Jobs: 1, Bytes: job.bytes, Took: took})
		q.jobs[0] = sizedJob{}
		q.jobs = q.jobs[1:]
		q.done++
		q.changed.Broadcast()
	}
}

func (q *Queue) stop() {
	q.mu.Lock()
	q.stopped = true
	q.changed.Broadcast()
	q.mu.Unlock()
	<-q.exited
}
