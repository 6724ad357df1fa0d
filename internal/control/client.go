package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"lampgate/internal/console/api"
	"lampgate/wan"
)

// queryTimeout bounds what the gateway answers from memory. Commands have
// none: they end by the field's own time-outs, and their outcome matters.
const queryTimeout = 15 * time.Second

// ErrNotRunning is wrapped by the error of a call that finds nobody at the socket.
var ErrNotRunning = errors.New("no gateway is running")

// A Client talks to the gateway that runs in one data folder.
type Client struct{ http http.Client }

// NewClient returns a client for the socket in dir. It connects when it is used.
func NewClient(dir string) *Client {
	return &Client{http.Client{Transport: &http.Transport{
		DisableKeepAlives: true, // and so no request is ever sent twice
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := dial(ctx, dir)
			switch {
			case errors.Is(err, fs.ErrPermission):
				return nil, fmt.Errorf("the socket in %s is for the gateway's user and group; use sudo, or join that group", dir)
			case err != nil:
				return nil, fmt.Errorf("%w in %s, or its disk has failed (see its log); start it with systemctl start lampgate, or lampgate run", ErrNotRunning, dir)
			}
			return conn, nil
		},
	}}}
}

// Status returns the state of the gateway as a whole.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return query[api.Status](ctx, c, "status")
}

// Devices returns all the devices that filter matches; see [api.DeviceList].
func (c *Client) Devices(ctx context.Context, filter url.Values) ([]api.Device, error) {
	all := []api.Device{}
	for {
		page, err := query[api.DeviceList](ctx, c, "devices?offset="+strconv.Itoa(len(all))+"&"+filter.Encode())
		if all = append(all, page.Devices...); err != nil || len(page.Devices) == 0 || len(all) >= page.Matched {
			return all, err
		}
	}
}

// Device returns one device, as it was last read.
func (c *Client) Device(ctx context.Context, nameOrAddress string) (api.Detail, error) {
	return query[api.Detail](ctx, c, "devices/"+url.PathEscape(nameOrAddress))
}

func query[T any](ctx context.Context, c *Client, path string) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	body, err := c.open(ctx, path)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	return answer, json.NewDecoder(body).Decode(&answer)
}

// Request sends what MQTT would carry on the topic verb/target/part. A refusal
// is a reply, not an error.
func (c *Client) Request(ctx context.Context, verb wan.Verb, target, part string, payload []byte) (wan.Reply, error) {
	response, err := c.do(ctx, http.MethodPost, verb.String()+"/"+url.PathEscape(target)+"/"+url.PathEscape(part), payload)
	if err != nil {
		return wan.Reply{}, err
	}
	defer response.Body.Close()
	var reply wan.Reply
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		return reply, fmt.Errorf("the gateway answered %s: %w", response.Status, err)
	}
	if response.StatusCode >= http.StatusBadRequest && reply.Code == 0 {
		return reply, errors.New(reply.Error)
	}
	return reply, nil
}

// Frames yields the frames of a link, or of all for "", until ctx ends or with an error.
func (c *Client) Frames(ctx context.Context, link string) iter.Seq2[api.Frame, error] {
	return func(yield func(api.Frame, error) bool) {
		body, err := c.open(ctx, "frames?link="+url.QueryEscape(link))
		if err != nil {
			yield(api.Frame{}, err)
			return
		}
		defer body.Close()
		for lines := json.NewDecoder(body); ; {
			var frame api.Frame
			if err := lines.Decode(&frame); err != nil {
				if ctx.Err() == nil {
					yield(frame, errors.New("the gateway has stopped"))
				}
				return
			}
			if !yield(frame, nil) {
				return
			}
		}
	}
}

// open returns the body of a GET that succeeded.
func (c *Client) open(ctx context.Context, path string) (io.ReadCloser, error) {
	response, err := c.do(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	problem := api.Problem{Error: "the gateway answered " + response.Status}
	_ = json.NewDecoder(response.Body).Decode(&problem) // the status will do otherwise
	return nil, errors.New(problem.Error)
}

func (c *Client) do(ctx context.Context, method, path string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost/api/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err // the URL is nothing that the user typed
	}
	return response, err
}
