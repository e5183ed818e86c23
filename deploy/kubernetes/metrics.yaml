# One DNS name for every pod, ready or not, by which Prometheus finds them.
apiVersion: v1
kind: Service
metadata:
  name: lmmd-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lmmd}
  ports:
    - {name: http, port: 8080, targetPort: http}
